package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATFraction;
import java.io.Serializable;

/** A fraction. */
public final class NATFraction extends Value implements ATFraction, Serializable {
    private static final long serialVersionUID = 1;

    /** Its value. */
    public final double javaValue;

    private NATFraction(double javaValue) {
        this.javaValue = javaValue;
    }

    public static NATFraction atValue(double javaValue) { return new NATFraction(javaValue); }

    @Override
    public boolean equals(Object other) {
        return other instanceof NATFraction fraction && Double.compare(javaValue, fraction.javaValue) == 0;
    }

    @Override public Object[] recipe() { return new Object[] {"itself", javaValue}; }
    @Override public int hashCode() { return Double.hashCode(javaValue); }
    @Override public String toString() { return Double.toString(javaValue); }
}
