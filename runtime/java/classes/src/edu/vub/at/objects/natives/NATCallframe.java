package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.objects.ATObject;

/** An empty frame inside a scope. */
public final class NATCallframe extends Recipe {
    public NATCallframe(ATObject scope) {
        super("frame", scope);
    }
}
