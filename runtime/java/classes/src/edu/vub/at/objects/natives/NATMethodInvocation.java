package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.grammar.ATSymbol;

/** A synchronous message. */
public final class NATMethodInvocation extends Recipe {
    public NATMethodInvocation(ATSymbol selector, ATTable arguments, ATTable annotations) {
        super("invocation", selector, arguments, annotations);
    }
}
