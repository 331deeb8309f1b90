package edu.vub.at.actors.eventloops;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;

/** A result that a Java thread can wait for. An interface method that answers one returns at once. */
public final class BlockingFuture {
    private final CompletableFuture<Object> outcome = new CompletableFuture<>();

    /** One that is neither resolved nor ruined. */
    public BlockingFuture() {}

    /** Whether it has been resolved or ruined. */
    public boolean isDetermined() {
        return outcome.isDone();
    }

    /** Waits for the value, or throws the exception that has ruined it. */
    public Object get() throws Exception {
        try {
            return outcome.get();
        } catch (ExecutionException ruined) {
            throw ruined.getCause() instanceof Exception cause ? cause : ruined;
        }
    }

    /** Gives it a value, unless it is determined. */
    public void resolve(Object value) {
        outcome.complete(value);
    }

    /** Ruins it, unless it is determined. */
    public void ruin(Exception exception) {
        fail(exception);
    }

    /** The VM calls this, since a turn can also end with an {@code Error}. */
    private void fail(Throwable thrown) {
        outcome.completeExceptionally(thrown);
    }
}
