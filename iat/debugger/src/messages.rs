//! The three kinds of message of the Debug Adapter Protocol.

use serde_json::{Value, json};

/// The body of a response, or why the request has failed.
pub type Answer = Result<Value, String>;

pub fn response(request: &Value, answer: Answer) -> Value {
    let mut response = json!({
        "type": "response",
        "request_seq": request["seq"].as_i64().unwrap_or(0),
        "command": command_of(request),
        "success": answer.is_ok(),
    });
    match answer {
        Ok(body) => response["body"] = body,
        Err(message) => response["message"] = message.into(),
    }
    response
}

pub fn event(name: &str, body: Value) -> Value {
    json!({ "type": "event", "event": name, "body": body })
}

pub fn command_of(request: &Value) -> &str {
    request["command"].as_str().unwrap_or_default()
}

/// The argument `name` of `request`.
pub fn number_in(request: &Value, name: &str) -> Result<u64, String> {
    request["arguments"][name].as_u64().ok_or_else(|| format!("`{name}` must be a number"))
}
