package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XIndexOutOfBounds;
import edu.vub.at.objects.ATBoolean;
import edu.vub.at.objects.ATNumber;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import java.io.Serializable;
import java.util.Arrays;
import java.util.Objects;

/** A table that Java has made, or a copy of an actor's, which goes back there as the table itself. */
public final class NATTable extends Value implements ATTable, Serializable {
    private static final long serialVersionUID = 1;

    public static final NATTable EMPTY = ofSize(0);

    /** Its elements. */
    @SuppressWarnings("serial")
    public final ATObject[] elements_;
    /** The table that this is a copy of, or null. */
    private final transient ATTable original;

    private NATTable(ATObject[] elements, ATTable original) {
        this.elements_ = Objects.requireNonNull(elements);
        this.original = original;
    }

    public static NATTable atValue(ATObject[] elements) { return new NATTable(elements, null); }
    public static NATTable of(ATObject first) { return atValue(new ATObject[] {first}); }
    public static NATTable of(ATObject first, ATObject second) { return atValue(new ATObject[] {first, second}); }

    public static NATTable of(ATObject first, ATObject second, ATObject third) {
        return atValue(new ATObject[] {first, second, third});
    }

    /** A table that is filled with {@code nil}. */
    public static NATTable ofSize(int size) {
        ATObject[] elements = new ATObject[size];
        Arrays.fill(elements, NATNil.NIL);
        return atValue(elements);
    }

    @Override public Object[] recipe() { return new Object[] {"itself", original == null ? elements_ : original}; }
    @Override public ATNumber base_length() { return NATNumber.atValue(elements_.length); }
    @Override public ATBoolean base_isEmpty() { return NATBoolean.atValue(elements_.length == 0); }
    @Override public ATObject base_at(ATNumber index) throws InterpreterException { return elements_[offset(index)]; }

    @Override
    public ATObject base_atPut(ATNumber index, ATObject value) throws InterpreterException {
        elements_[offset(index)] = value;
        if (original != null) original.base_atPut(index, value);
        return value;
    }

    private int offset(ATNumber index) throws InterpreterException {
        int position = index.asNativeNumber().javaValue;
        if (position < 1 || position > elements_.length) throw new XIndexOutOfBounds(position, elements_.length);
        return position - 1;
    }

    @Override
    public String toString() {
        return Arrays.toString(elements_);
    }
}
