package edu.vub.at.exceptions;

import edu.vub.at.objects.ATObject;

/** Any value that a program raises. */
public class XAmbienttalk extends InterpreterException {
    private static final long serialVersionUID = 1;

    public XAmbienttalk(ATObject exception) throws InterpreterException {
        super(exception.meta_print().javaValue);
        raised = exception;
    }
}
