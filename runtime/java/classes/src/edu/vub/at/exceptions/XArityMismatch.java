package edu.vub.at.exceptions;

/** A call has too few or too many arguments. */
public class XArityMismatch extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XArityMismatch(String function, int expected, int given) {
        super(function + " takes " + expected + " arguments, but got " + given);
    }
}
