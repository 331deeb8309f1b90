package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATBoolean;
import java.io.Serializable;

/** One of the two booleans. */
public final class NATBoolean extends Value implements ATBoolean, Serializable {
    private static final long serialVersionUID = 1;

    public static final NATBoolean _TRUE_ = new NATBoolean(true);
    public static final NATBoolean _FALSE_ = new NATBoolean(false);

    /** Its value. */
    public final boolean javaValue;

    private NATBoolean(boolean javaValue) {
        this.javaValue = javaValue;
    }

    public static ATBoolean atValue(boolean javaValue) { return javaValue ? _TRUE_ : _FALSE_; }

    @Override public Object[] recipe() { return new Object[] {"itself", javaValue}; }
    @Override public String toString() { return Boolean.toString(javaValue); }

    private Object readResolve() { return atValue(javaValue); }
}
