package edu.vub.at.exceptions;

/** A class is not on the class path. */
public class XClassNotFound extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XClassNotFound(String name, Throwable cause) {
        super("there is no Java class " + name, cause);
    }
}
