package edu.vub.at.exceptions;

/** A class has no instances of its own. */
public class XNotInstantiatable extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XNotInstantiatable(Class<?> type) {
        super(type.getName() + " cannot be instantiated");
    }
}
