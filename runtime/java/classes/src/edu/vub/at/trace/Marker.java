package edu.vub.at.trace;

/** Gives each event of an event loop its place. */
public interface Marker {
    /** The place of the next event. */
    Anchor apply();
}
