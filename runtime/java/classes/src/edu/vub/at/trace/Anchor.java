package edu.vub.at.trace;

/** The place of an event: its event loop, the turn of that, and its number within the turn. */
public record Anchor(String loop, long turn, long number) {}
