package edu.vub.at.exceptions;

import java.io.IOException;

/** Input or output has failed. */
public class XIOProblem extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XIOProblem(IOException cause) {
        super(cause);
    }
}
