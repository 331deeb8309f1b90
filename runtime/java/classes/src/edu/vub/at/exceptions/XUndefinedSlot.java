package edu.vub.at.exceptions;

import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.natives.NATText;

/** A name is not defined. */
public class XUndefinedSlot extends InterpreterException {
    private static final long serialVersionUID = 1;

    private final String name;

    public XUndefinedSlot(String use, String name) {
        super("undefined " + use + ": " + name);
        this.name = name;
    }

    @Override ATObject subject() { return NATText.atValue(name); }
}
