package edu.vub.at.objects;

import edu.vub.at.exceptions.InterpreterException;

/** A closure. */
public interface ATClosure extends ATObject {
    ATObject base_apply(ATTable arguments) throws InterpreterException;
}
