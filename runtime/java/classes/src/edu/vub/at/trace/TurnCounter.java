package edu.vub.at.trace;

/** Numbers the turns of an event loop, and the events in each. */
public final class TurnCounter {
    /** Starts the next turn. */
    public interface FlipI {
        void flip();
    }

    public final String loop;
    public final FlipI flip = this::nextTurn;
    public final Marker mark = this::nextAnchor;

    private long turn;
    private long events;

    private TurnCounter(String loop) {
        this.loop = loop;
    }

    public static TurnCounter make(String loop) { return new TurnCounter(loop); }

    private void nextTurn() {
        turn++;
        events = 0;
    }

    private Anchor nextAnchor() { return new Anchor(loop, turn, events++); }
}
