package edu.vub.at.exceptions;

/** An import would define a name twice. */
public class XImportConflict extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XImportConflict(String message) {
        super(message);
    }
}
