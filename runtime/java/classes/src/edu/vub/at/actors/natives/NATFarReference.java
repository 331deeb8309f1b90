package edu.vub.at.actors.natives;

/** Only the name, so that code which imports it compiles. A far reference is a plain {@code ATObject}. */
public final class NATFarReference {
    private NATFarReference() {}
}
