package edu.vub.at.exceptions;

/** An object has been taken offline. */
public class XObjectOffline extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XObjectOffline(String message) {
        super(message);
    }
}
