package edu.vub.at.objects.symbiosis;

import ambienttalk.bridge.Value;

/** Any Java object, where an {@code ATObject} is needed. */
public final class JavaObject extends Value {
    private final Object wrapped;

    private JavaObject(Object wrapped) {
        this.wrapped = wrapped;
    }

    public static JavaObject wrapperFor(Object wrapped) { return new JavaObject(wrapped); }
    public Object getWrappedObject() { return wrapped; }

    @Override public Object[] recipe() { return new Object[] {"itself", wrapped}; }
    @Override public boolean equals(Object other) { return other instanceof JavaObject object && wrapped == object.wrapped; }
    @Override public int hashCode() { return System.identityHashCode(wrapped); }
    @Override public String toString() { return "<java:" + wrapped + ">"; }
}
