package ambienttalk.bridge;

import edu.vub.at.objects.ATObject;

/** A value in an actor's heap, where a copy in Java's will not do. */
public interface Held extends ATObject {}
