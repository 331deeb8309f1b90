package edu.vub.at.objects;

import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.grammar.ATSymbol;

/** A type tag. */
public interface ATTypeTag extends ATObject {
    ATSymbol base_typeName() throws InterpreterException;
    ATTable base_superTypes() throws InterpreterException;
    ATBoolean base_isSubtypeOf(ATTypeTag other) throws InterpreterException;
}
