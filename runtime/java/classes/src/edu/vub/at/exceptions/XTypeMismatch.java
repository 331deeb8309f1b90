package edu.vub.at.exceptions;

import edu.vub.at.objects.ATObject;

/** A value is not of the type that is needed. */
public class XTypeMismatch extends InterpreterException {
    private static final long serialVersionUID = 1;

    private final transient ATObject given;

    public XTypeMismatch(Class<?> expected, ATObject given) {
        super("expected a Java " + expected.getName() + ", but got " + given);
        this.given = given;
    }

    @Override ATObject culprit() { return given; }
}
