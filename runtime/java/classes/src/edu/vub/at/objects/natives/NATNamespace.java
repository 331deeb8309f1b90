package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import java.io.File;

/** A namespace that loads the files of a folder. */
public final class NATNamespace extends Recipe {
    public NATNamespace(String name, File folder) {
        super("namespace", name, folder.getPath());
    }
}
