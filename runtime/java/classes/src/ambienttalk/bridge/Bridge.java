package ambienttalk.bridge;

import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.natives.NATBoolean;
import edu.vub.at.objects.natives.NATFraction;
import edu.vub.at.objects.natives.NATNil;
import edu.vub.at.objects.natives.NATNumber;
import edu.vub.at.objects.natives.NATText;
import edu.vub.at.objects.symbiosis.JavaObject;

/** What the VM and these classes ask of each other about values. */
public final class Bridge {
    private Bridge() {}

    /** The proxy by which {@code value} implements the interface {@code type}. */
    public static native Object coerce(Object value, Class<?> type) throws XTypeMismatch;

    /** Like {@link #lift(Object)}, but what an actor holds as a Java object is always a {@code JavaObject}. */
    static ATObject lift(Object plain, boolean isJavaObject) {
        return isJavaObject ? JavaObject.wrapperFor(plain) : lift(plain);
    }

    /** What an actor has passed as an {@code Object}, as an {@code ATObject}. */
    static ATObject lift(Object plain) {
        if (plain == null) return NATNil.NIL;
        if (plain instanceof ATObject value) return value;
        if (plain instanceof String text) return NATText.atValue(text);
        if (plain instanceof Integer number) return NATNumber.atValue(number);
        if (plain instanceof Double fraction) return NATFraction.atValue(fraction);
        if (plain instanceof Boolean truth) return NATBoolean.atValue(truth);
        return JavaObject.wrapperFor(plain);
    }

    /** The inverse of {@link #lift}. */
    static Object lower(Object value) {
        if (value instanceof NATNil) return null;
        if (value instanceof NATText text) return text.javaValue;
        if (value instanceof NATNumber number) return number.javaValue;
        if (value instanceof NATFraction fraction) return fraction.javaValue;
        if (value instanceof NATBoolean truth) return truth.javaValue;
        if (value instanceof JavaObject wrapper) return wrapper.getWrappedObject();
        return value;
    }
}
