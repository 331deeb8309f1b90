package edu.vub.at.objects.natives;

/** A parameter's type in {@link NATObject#createClone}, where its value is always null. */
public final class FieldMap {
    private FieldMap() {}
}
