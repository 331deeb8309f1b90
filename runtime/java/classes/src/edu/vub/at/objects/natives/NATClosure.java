package edu.vub.at.objects.natives;

import ambienttalk.bridge.Recipe;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATClosure;
import edu.vub.at.objects.ATContext;
import edu.vub.at.objects.ATMethod;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.natives.grammar.AGSymbol;

/** A closure over a method. */
public final class NATClosure extends Recipe implements ATClosure {
    public NATClosure(ATMethod method, ATContext context) {
        super("closure", method, context);
    }

    public NATClosure(ATMethod method, ATObject scope, ATObject receiver) {
        this(method, new NATContext(scope, receiver));
    }

    @Override
    public ATObject base_apply(ATTable arguments) throws InterpreterException {
        return impl_invoke(this, AGSymbol.jAlloc("apply"), NATTable.of(arguments));
    }
}
