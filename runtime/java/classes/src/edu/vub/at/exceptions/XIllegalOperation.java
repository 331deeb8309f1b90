package edu.vub.at.exceptions;

/** An operation is not allowed. */
public class XIllegalOperation extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIllegalOperation(String message) {
        super(message);
    }

    public XIllegalOperation(String message, Throwable cause) {
        super(message, cause);
    }
}
