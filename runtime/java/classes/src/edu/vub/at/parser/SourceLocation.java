package edu.vub.at.parser;

import java.io.File;
import java.io.Serializable;

/** The place where a value was written. */
public class SourceLocation implements Serializable {
    private static final long serialVersionUID = 1;

    /** The first is 1. */
    public final int line;
    /** The first is 1. */
    public final int column;
    /** The file, as errors name it. */
    public final String fileName;

    /** Takes the fields. */
    public SourceLocation(int line, int column, String fileName) {
        this.line = line;
        this.column = column;
        this.fileName = fileName;
    }

    @Override
    public String toString() {
        return line + ":" + column + ":" + new File(fileName).getName();
    }
}
