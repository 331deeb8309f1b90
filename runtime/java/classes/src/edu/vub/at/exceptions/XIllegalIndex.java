package edu.vub.at.exceptions;

/** An index is no number. */
public class XIllegalIndex extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIllegalIndex(String message) {
        super(message);
    }
}
