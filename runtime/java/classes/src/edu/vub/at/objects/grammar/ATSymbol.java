package edu.vub.at.objects.grammar;

import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATText;

/** A symbol. */
public interface ATSymbol extends ATObject {
    ATText base_text() throws InterpreterException;
}
