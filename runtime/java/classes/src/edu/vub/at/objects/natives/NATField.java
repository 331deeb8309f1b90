package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATField;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.grammar.ATSymbol;

/** A field of an object. */
public final class NATField extends Recipe implements ATField {
    public NATField(ATSymbol name, ATObject holder) {
        super("field", name, holder);
    }
}
