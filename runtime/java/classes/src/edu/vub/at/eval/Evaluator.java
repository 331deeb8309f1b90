package edu.vub.at.eval;

import edu.vub.at.objects.natives.NATNil;
import java.io.File;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;

/** Functions that Java code finds here in AmbientTalk 2.23. */
public final class Evaluator {
    private Evaluator() {}

    /** {@code nil}. */
    public static NATNil getNil() {
        return NATNil.NIL;
    }

    /** The text of a file in UTF-8. */
    public static String loadContentOfFile(File file) throws IOException {
        return new String(Files.readAllBytes(file.toPath()), StandardCharsets.UTF_8);
    }
}
