package edu.vub.at.exceptions;

/** A text is no program. */
public class XParseError extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XParseError(String message, Throwable cause) {
        super(message, cause);
    }
}
