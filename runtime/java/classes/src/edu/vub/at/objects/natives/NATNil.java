package edu.vub.at.objects.natives;

import ambienttalk.bridge.Value;
import edu.vub.at.objects.ATNil;
import java.io.Serializable;

/** {@code nil}. */
public final class NATNil extends Value implements ATNil, Serializable {
    private static final long serialVersionUID = 1;

    /** The only one. */
    public static final NATNil NIL = new NATNil();

    private NATNil() {}

    @Override public Object[] recipe() { return new Object[] {"itself", null}; }
    @Override public String toString() { return "nil"; }

    private Object readResolve() { return NIL; }
}
