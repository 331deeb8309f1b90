package edu.vub.at;

import ambienttalk.bridge.Host;
import edu.vub.at.exceptions.InterpreterException;

/** A VM that is set up by the options of the {@code iat} command. */
public class IAT extends EmbeddableAmbientTalk {
    /** Starts a VM, and evaluates the file or the {@code -e} code that {@code arguments} name. */
    public IAT(String[] arguments) throws InterpreterException {
        super(arguments);
        String value = Host.evaluateMain(vm);
        if (value != null) System.out.println(value);
    }

    /** Evaluates {@code script}, and prints its value on standard output. */
    public void evalAndPrint(String script) {
        evalAndPrint(script, System.out);
    }
}
