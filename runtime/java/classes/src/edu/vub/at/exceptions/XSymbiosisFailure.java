package edu.vub.at.exceptions;

/** No overload fits a call, or several do. */
public class XSymbiosisFailure extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XSymbiosisFailure(String message) {
        super(message);
    }
}
