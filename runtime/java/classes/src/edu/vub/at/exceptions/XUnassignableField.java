package edu.vub.at.exceptions;

/** A field cannot be assigned. */
public class XUnassignableField extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XUnassignableField(String name) {
        super("`" + name + "` cannot be assigned");
    }
}
