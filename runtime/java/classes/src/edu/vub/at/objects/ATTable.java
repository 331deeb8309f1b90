package edu.vub.at.objects;

import edu.vub.at.exceptions.InterpreterException;

/** A table. Its first index is 1. */
public interface ATTable extends ATObject {
    ATNumber base_length() throws InterpreterException;
    ATBoolean base_isEmpty() throws InterpreterException;
    ATObject base_at(ATNumber index) throws InterpreterException;
    ATObject base_atPut(ATNumber index, ATObject value) throws InterpreterException;
}
