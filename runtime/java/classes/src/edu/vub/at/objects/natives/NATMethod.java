package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATMethod;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.grammar.ATBegin;
import edu.vub.at.objects.grammar.ATSymbol;

/** A method with source code. */
public final class NATMethod extends Recipe implements ATMethod {
    public NATMethod(ATSymbol name, ATTable parameters, ATBegin body, ATTable annotations) {
        super("method", name, parameters, body, annotations);
    }
}
