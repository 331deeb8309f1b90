package edu.vub.at.exceptions;

/** A parameter list is malformed. */
public class XIllegalParameter extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIllegalParameter(String function, String problem) {
        super("in the parameters of " + function + ": " + problem);
    }
}
