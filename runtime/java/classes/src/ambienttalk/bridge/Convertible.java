package ambienttalk.bridge;

/** A Java object that becomes an AmbientTalk value when it reaches an actor. */
public interface Convertible {
    /** The name of a method of {@code makers} in {@code original.at}, and then its arguments. */
    Object[] recipe();
}
