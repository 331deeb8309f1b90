package edu.vub.at.exceptions;

import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.grammar.ATSymbol;

/** An object lacks a slot. */
public class XSelectorNotFound extends InterpreterException {
    private static final long serialVersionUID = 1;

    private final transient ATSymbol selector;
    private final transient ATObject receiver;

    public XSelectorNotFound(ATSymbol selector, ATObject receiver) {
        super("an object does not understand `" + selector + "`");
        this.selector = selector;
        this.receiver = receiver;
    }

    @Override ATObject subject() { return selector; }
    @Override ATObject culprit() { return receiver; }
}
