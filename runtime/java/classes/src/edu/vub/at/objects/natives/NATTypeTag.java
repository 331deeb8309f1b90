package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.objects.ATBoolean;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.ATTypeTag;
import edu.vub.at.objects.grammar.ATSymbol;
import edu.vub.at.objects.natives.grammar.AGSymbol;

/** A type tag that Java has made. Tags are equal by name. */
public final class NATTypeTag extends Value implements ATTypeTag {
    private final ATSymbol name;
    private final ATTable parents;

    private NATTypeTag(ATSymbol name, ATTable parents) {
        this.name = name;
        this.parents = parents;
    }

    public static NATTypeTag atValue(String name) { return atValue(AGSymbol.jAlloc(name)); }
    public static NATTypeTag atValue(ATSymbol name) { return atValue(name, NATTable.EMPTY); }
    public static NATTypeTag atValue(String name, NATTypeTag parent) { return atValue(AGSymbol.jAlloc(name), NATTable.of(parent)); }
    public static NATTypeTag atValue(ATSymbol name, ATTable parents) { return new NATTypeTag(name, parents); }

    @Override public ATSymbol base_typeName() { return name; }
    @Override public ATTable base_superTypes() { return parents; }

    @Override
    public ATBoolean base_isSubtypeOf(ATTypeTag other) throws InterpreterException {
        ATSymbol wanted = other.base_typeName();
        boolean isSubtype = wanted == name || wanted == AGSymbol.jAlloc("Type");
        for (ATObject parent : parents.asNativeTable().elements_) {
            isSubtype = isSubtype || parent.asTypeTag().base_isSubtypeOf(other) == NATBoolean._TRUE_;
        }
        return NATBoolean.atValue(isSubtype);
    }

    @Override public Object[] recipe() { return new Object[] {"tag", name, parents}; }
    @Override public boolean equals(Object other) { return other instanceof NATTypeTag tag && name == tag.name; }
    @Override public int hashCode() { return name.hashCode(); }
    @Override public String toString() { return "<type tag:" + name + ">"; }
}
