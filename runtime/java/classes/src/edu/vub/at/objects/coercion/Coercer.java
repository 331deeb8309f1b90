package edu.vub.at.objects.coercion;

import ambienttalk.bridge.Bridge;
import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.ATObject;

/** Gives an AmbientTalk value a Java interface. */
public final class Coercer {
    private Coercer() {}

    /** {@code value} as an instance of {@code type}, which it keeps when it is passed as an {@code Object}. */
    public static Object coerce(ATObject value, Class<?> type) throws XTypeMismatch {
        return type.isInstance(value) ? value : Bridge.coerce(value, type);
    }
}
