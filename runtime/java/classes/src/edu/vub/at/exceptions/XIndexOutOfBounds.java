package edu.vub.at.exceptions;

/** An index lies outside a table. */
public class XIndexOutOfBounds extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIndexOutOfBounds(int index, int length) {
        super("the index " + index + " is not between 1 and " + length);
    }
}
