package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATNumber;
import java.io.Serializable;

/** A number that fits an {@code int}. */
public final class NATNumber extends Value implements ATNumber, Serializable {
    private static final long serialVersionUID = 1;

    public static final NATNumber ZERO = atValue(0);
    public static final NATNumber ONE = atValue(1);
    public static final NATNumber MONE = atValue(-1);

    /** Its value. */
    public final int javaValue;

    private NATNumber(int javaValue) {
        this.javaValue = javaValue;
    }

    public static NATNumber atValue(int javaValue) { return new NATNumber(javaValue); }

    @Override public Object[] recipe() { return new Object[] {"itself", javaValue}; }
    @Override public boolean equals(Object other) { return other instanceof NATNumber number && javaValue == number.javaValue; }
    @Override public int hashCode() { return javaValue; }
    @Override public String toString() { return Integer.toString(javaValue); }
}
