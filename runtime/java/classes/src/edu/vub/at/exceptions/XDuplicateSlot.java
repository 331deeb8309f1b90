package edu.vub.at.exceptions;

import edu.vub.at.objects.grammar.ATSymbol;

/** A name is defined twice. */
public class XDuplicateSlot extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XDuplicateSlot(ATSymbol name) {
        super("`" + name + "` is already defined");
    }
}
