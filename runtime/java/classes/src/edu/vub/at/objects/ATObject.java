package edu.vub.at.objects;

import ambienttalk.bridge.Bridge;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.grammar.ATSymbol;
import edu.vub.at.objects.natives.NATBoolean;
import edu.vub.at.objects.natives.NATFraction;
import edu.vub.at.objects.natives.NATNumber;
import edu.vub.at.objects.natives.NATTable;
import edu.vub.at.objects.natives.NATText;
import edu.vub.at.objects.symbiosis.JavaObject;
import edu.vub.at.parser.SourceLocation;

/**
 * Any AmbientTalk value. In this interface and those that extend it, {@code base_name} sends
 * {@code name}. A call to a value in an actor's heap follows the rules of any callback.
 */
public interface ATObject {
    /** The printed form. */
    NATText meta_print() throws InterpreterException;

    /** {@code is: this taggedAs: tag}. */
    ATBoolean meta_isTaggedAs(ATTypeTag tag) throws InterpreterException;

    /** Invokes a method of this value, with {@code receiver} as {@code self}. */
    ATObject impl_invoke(ATObject receiver, ATSymbol selector, ATTable arguments) throws InterpreterException;

    /** Where it was written, or null. */
    SourceLocation impl_getLocation();

    default boolean isNativeText() { return this instanceof NATText; }
    default boolean isNativeNumber() { return this instanceof NATNumber; }
    default boolean isNativeFraction() { return this instanceof NATFraction; }
    default boolean isNativeBoolean() { return this instanceof NATBoolean; }
    default boolean isJavaObjectUnderSymbiosis() { return this instanceof JavaObject; }
    default boolean isSymbol() throws InterpreterException { return this instanceof ATSymbol; }
    default boolean isTable() throws InterpreterException { return this instanceof ATTable; }
    default boolean isTypeTag() throws InterpreterException { return this instanceof ATTypeTag; }

    default NATText asNativeText() throws XTypeMismatch { return as(NATText.class); }
    default NATNumber asNativeNumber() throws XTypeMismatch { return as(NATNumber.class); }
    default NATFraction asNativeFraction() throws XTypeMismatch { return as(NATFraction.class); }
    default NATBoolean asNativeBoolean() throws XTypeMismatch { return as(NATBoolean.class); }
    default JavaObject asJavaObjectUnderSymbiosis() throws XTypeMismatch { return as(JavaObject.class); }
    default ATSymbol asSymbol() throws InterpreterException { return as(ATSymbol.class); }
    default ATTable asTable() throws InterpreterException { return as(ATTable.class); }
    default ATTypeTag asTypeTag() throws InterpreterException { return as(ATTypeTag.class); }
    default ATClosure asClosure() throws InterpreterException { return as(ATClosure.class); }

    /** This table with its elements at hand, which for a table in an actor's heap is a copy. */
    default NATTable asNativeTable() throws XTypeMismatch {
        if (this instanceof NATTable table) return table;
        return (NATTable) Bridge.coerce(as(ATTable.class), NATTable.class);
    }

    private <T> T as(Class<T> type) throws XTypeMismatch {
        if (!type.isInstance(this)) throw new XTypeMismatch(type, this);
        return type.cast(this);
    }
}
