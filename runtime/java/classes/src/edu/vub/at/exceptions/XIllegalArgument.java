package edu.vub.at.exceptions;

/** An argument has a value that cannot be used. */
public class XIllegalArgument extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIllegalArgument(String message) {
        super(message);
    }

    public XIllegalArgument(String message, Throwable cause) {
        super(message, cause);
    }
}
