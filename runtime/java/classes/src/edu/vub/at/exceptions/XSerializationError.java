package edu.vub.at.exceptions;

/** A value cannot be passed or written. */
public class XSerializationError extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XSerializationError(String message) {
        super(message);
    }
}
