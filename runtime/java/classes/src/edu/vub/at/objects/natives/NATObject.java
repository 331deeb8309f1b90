package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATMethod;
import edu.vub.at.objects.ATNil;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTypeTag;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedList;
import java.util.List;
import java.util.Set;
import java.util.Vector;

/** An object with methods that Java has given it. Each time it reaches an actor, that makes a new one. */
public class NATObject extends Value {
    private final List<ATMethod> methods = new ArrayList<>();

    public NATObject() {}

    /** For {@link #createClone}. The clone starts without methods, like any other. */
    protected NATObject(FieldMap map, Vector<?> state, LinkedList<?> customFields, MethodDictionary dictionary,
            ATObject dynamicParent, ATObject lexicalParent, byte flags, ATTypeTag[] types, Set<?> freeVariables)
            throws InterpreterException {}

    /** Makes the Java side of a clone, by passing its arguments to the constructor. */
    @SuppressWarnings("rawtypes")
    protected NATObject createClone(FieldMap map, Vector state, LinkedList customFields, MethodDictionary dictionary,
            ATObject dynamicParent, ATObject lexicalParent, byte flags, ATTypeTag[] types, Set freeVariables)
            throws InterpreterException {
        return new NATObject();
    }

    /** Adds a method. An object that an actor has already does not get it. */
    public ATNil meta_addMethod(ATMethod method) throws InterpreterException {
        methods.add(method);
        return NATNil.NIL;
    }

    @Override public final Object[] recipe() { return new Object[] {"nativeObject", new Peer(this)}; }
    @Override public String toString() { return "<native object>"; }

    /** What an actor asks. Unlike the object, it stays a Java object there. */
    public record Peer(NATObject object) {
        public Object[] methods() { return object.methods.toArray(); }
        public NATText printed() throws InterpreterException { return object.meta_print(); }

        /** The peer of a clone, which has the same methods unless it has added its own. */
        public Peer copy() throws InterpreterException {
            NATObject clone = object.createClone(null, new Vector<>(), new LinkedList<>(), null,
                    NATNil.NIL, NATNil.NIL, (byte) 0, new ATTypeTag[0], new HashSet<>());
            if (clone.methods.isEmpty()) clone.methods.addAll(object.methods);
            return new Peer(clone);
        }
    }
}
