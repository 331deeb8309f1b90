package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATMethod;
import edu.vub.at.objects.ATObject;

/** A method that sees the variables of a scope, whichever object it is added to. */
public final class NATClosureMethod extends Recipe implements ATMethod {
    public NATClosureMethod(ATObject scope, ATMethod method) {
        super("closureMethod", scope, method);
    }
}
