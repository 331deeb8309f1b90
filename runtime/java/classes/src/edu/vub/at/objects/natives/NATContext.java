package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATContext;
import edu.vub.at.objects.ATObject;

/** A scope and a receiver. */
public final class NATContext extends Recipe implements ATContext {
    public NATContext(ATObject scope, ATObject receiver) {
        super("context", scope, receiver);
    }
}
