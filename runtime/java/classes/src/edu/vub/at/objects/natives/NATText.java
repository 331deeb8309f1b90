package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATText;
import java.io.Serializable;
import java.util.Objects;

/** A text. */
public final class NATText extends Value implements ATText, Serializable {
    private static final long serialVersionUID = 1;

    /** Its characters. */
    public final String javaValue;

    private NATText(String javaValue) {
        this.javaValue = Objects.requireNonNull(javaValue);
    }

    public static NATText atValue(String javaValue) { return new NATText(javaValue); }

    @Override public Object[] recipe() { return new Object[] {"itself", javaValue}; }
    @Override public boolean equals(Object other) { return other instanceof NATText text && javaValue.equals(text.javaValue); }
    @Override public int hashCode() { return javaValue.hashCode(); }
    @Override public String toString() { return '"' + javaValue + '"'; }
}
