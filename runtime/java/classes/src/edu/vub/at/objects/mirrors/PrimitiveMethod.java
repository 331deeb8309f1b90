package edu.vub.at.objects.mirrors;

import ambienttalk.bridge.Value;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATContext;
import edu.vub.at.objects.ATMethod;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.grammar.ATSymbol;
import edu.vub.at.objects.natives.NATTable;

/** A method whose body is Java's. */
public abstract class PrimitiveMethod extends Value implements ATMethod {
    private final ATSymbol name;

    public PrimitiveMethod(ATSymbol name, ATTable parameters) {
        this.name = name;
    }

    /** The body. It checks the number of its arguments itself. */
    public abstract ATObject base_apply(ATTable arguments, ATContext context) throws InterpreterException;

    @Override public final Object[] recipe() { return new Object[] {"primitiveMethod", name, new Body(this)}; }
    @Override public String toString() { return "<primitive method:" + name + ">"; }

    /** What an actor calls. Unlike the method, it stays a Java object there. */
    public record Body(PrimitiveMethod method) {
        public ATObject run(NATTable arguments, ATContext context) throws InterpreterException {
            return method.base_apply(arguments, context);
        }
    }
}
