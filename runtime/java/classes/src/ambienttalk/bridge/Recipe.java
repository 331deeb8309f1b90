package ambienttalk.bridge;

/** A value that only an actor can make, so that Java merely holds its parts. */
public abstract class Recipe extends Value {
    private final Object[] recipe;

    /** Takes what {@link #recipe} is to answer. */
    protected Recipe(Object... recipe) {
        this.recipe = recipe;
    }

    @Override
    public final Object[] recipe() {
        return recipe.clone();
    }

    @Override
    public String toString() {
        return "<" + recipe[0] + ">";
    }
}
