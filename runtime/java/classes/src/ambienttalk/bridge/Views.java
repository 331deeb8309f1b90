package ambienttalk.bridge;

import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTable;
import edu.vub.at.objects.natives.NATTable;
import java.lang.reflect.Executable;
import java.lang.reflect.Method;
import java.lang.reflect.Parameter;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.Proxy;
import java.lang.reflect.Type;
import java.lang.reflect.WildcardType;
import java.util.AbstractList;
import java.util.AbstractMap;
import java.util.AbstractSet;
import java.util.Collection;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedSet;
import java.util.function.Function;

/**
 * Collections for code that declares, say, a {@code List<NATText>}.
 *
 * <p>An actor fills a collection through methods that take {@code Object}, so it holds strings and
 * boxes. Such code gets a view that converts them. If it asks for a class, it gets a copy.
 */
final class Views {
    private Views() {}

    /** For each parameter and then the result, its type if that needs a view, and else null. */
    static Type[] needed(Executable executable) {
        Type[] types = new Type[executable.getParameterCount() + 1];
        try {
            executable = withGenericTypes(executable);
            Parameter[] parameters = executable.getParameters();
            for (int i = 0; i < parameters.length; i++) {
                types[i] = ifNeeded(parameters[i].getParameterizedType());
            }
            if (executable instanceof Method method) {
                types[parameters.length] = ifNeeded(method.getGenericReturnType());
            }
        } catch (RuntimeException | LinkageError unreadable) {
            // A call needs only the erased types, so it can still be made.
        }
        return types;
    }

    /** A lambda or a proxy has only erased types, so its interface's declaration counts. */
    private static Executable withGenericTypes(Executable executable) {
        Class<?> owner = executable.getDeclaringClass();
        if (!owner.isSynthetic() && !Proxy.isProxyClass(owner)) return executable;
        for (Class<?> implemented : owner.getInterfaces()) {
            try {
                return implemented.getMethod(executable.getName(), executable.getParameterTypes());
            } catch (NoSuchMethodException elsewhere) {
                // Another of the interfaces may declare it.
            }
        }
        return executable;
    }

    private static Type ifNeeded(Type type) {
        return type instanceof ParameterizedType && mentionsValues(type) ? type : null;
    }

    private static boolean mentionsValues(Type type) {
        if (type instanceof WildcardType wildcard) return mentionsValues(wildcard.getUpperBounds()[0]);
        if (type instanceof ParameterizedType generic) {
            for (Type argument : generic.getActualTypeArguments()) {
                if (mentionsValues(argument)) return true;
            }
        }
        return type instanceof Class<?> plain && ATObject.class.isAssignableFrom(plain);
    }

    /** {@code object} as code that declares it a {@code type} expects it. */
    @SuppressWarnings("unchecked")
    static Object adapt(Object object, Type type) {
        if (!mentionsValues(type)) return object;
        if (type instanceof WildcardType wildcard) return adapt(object, wildcard.getUpperBounds()[0]);
        if (!(type instanceof ParameterizedType generic)) {
            ATObject value = Bridge.lift(object);
            if (((Class<?>) type).isInstance(value)) return value;
            return value instanceof ATTable table && type == NATTable.class ? copyOf(table) : object;
        }
        Class<?> declared = (Class<?>) generic.getRawType();
        Type[] arguments = generic.getActualTypeArguments();
        if (object instanceof Map && arguments.length == 2) {
            Map<Object, Object> view = new MapView((Map<Object, Object>) object, arguments[0], arguments[1]);
            if (declared.isInstance(view) || !(emptyLike(object) instanceof Map<?, ?> copy)) return view;
            ((Map<Object, Object>) copy).putAll(view);
            return copy;
        }
        if (object instanceof Collection && arguments.length == 1) {
            Collection<Object> view = object instanceof List
                    ? new ListView((List<Object>) object, arguments[0])
                    : new SetView((Collection<Object>) object, arguments[0]);
            if (declared.isInstance(view) || !(emptyLike(object) instanceof Collection<?> copy)) return view;
            ((Collection<Object>) copy).addAll(view);
            return copy;
        }
        return object;
    }

    /** Like {@link #adapt}, but the answer is certainly of the erased type, as JNI needs. */
    static Object adaptSafely(Object object, Type type) {
        Object adapted = adapt(object, type);
        return ((Class<?>) ((ParameterizedType) type).getRawType()).isInstance(adapted) ? adapted : object;
    }

    private static NATTable copyOf(ATTable table) {
        try {
            return table.asNativeTable();
        } catch (XTypeMismatch mismatch) {
            throw new IllegalArgumentException(mismatch);
        }
    }

    /** A new object of the same class, or null if there is no way to make one. */
    private static Object emptyLike(Object object) {
        try {
            return object.getClass().getConstructor().newInstance();
        } catch (ReflectiveOperationException impossible) {
            return null;
        }
    }

    /** The form in which {@code keys} has or would have {@code key}, so that an actor finds it too. */
    private static Object keyIn(Collection<Object> keys, Object key) {
        boolean isSorted = keys instanceof SortedSet;
        return !isSorted && keys.contains(key) ? key : Bridge.lower(key);
    }

    private record Converting<A, B>(Iterator<A> source, Function<A, B> convert) implements Iterator<B> {
        @Override public boolean hasNext() { return source.hasNext(); }
        @Override public B next() { return convert.apply(source.next()); }
        @Override public void remove() { source.remove(); }
    }

    private static final class ListView extends AbstractList<Object> {
        private final List<Object> list;
        private final Type element;

        ListView(List<Object> list, Type element) {
            this.list = list;
            this.element = element;
        }

        @Override public int size() { return list.size(); }
        @Override public Object get(int index) { return adapt(list.get(index), element); }
        @Override public Object set(int index, Object value) { return adapt(list.set(index, value), element); }
        @Override public void add(int index, Object value) { list.add(index, value); }
        @Override public Object remove(int index) { return adapt(list.remove(index), element); }
        @Override public Iterator<Object> iterator() { return new Converting<>(list.iterator(), own -> adapt(own, element)); }
    }

    private static final class SetView extends AbstractSet<Object> {
        private final Collection<Object> set;
        private final Type element;

        SetView(Collection<Object> set, Type element) {
            this.set = set;
            this.element = element;
        }

        @Override public int size() { return set.size(); }
        @Override public boolean contains(Object value) { return set.contains(keyIn(set, value)); }
        @Override public boolean add(Object value) { return set.add(keyIn(set, value)); }
        @Override public boolean remove(Object value) { return set.remove(keyIn(set, value)); }
        @Override public Iterator<Object> iterator() { return new Converting<>(set.iterator(), own -> adapt(own, element)); }
    }

    private static final class MapView extends AbstractMap<Object, Object> {
        private final Map<Object, Object> map;
        private final Type keyType;
        private final Type valueType;

        MapView(Map<Object, Object> map, Type keyType, Type valueType) {
            this.map = map;
            this.keyType = keyType;
            this.valueType = valueType;
        }

        private Object own(Object key) { return keyIn(map.keySet(), key); }
        private Object shown(Object value) { return value == null ? null : adapt(value, valueType); }

        @Override public boolean containsKey(Object key) { return map.containsKey(own(key)); }
        @Override public Object get(Object key) { return shown(map.get(own(key))); }
        @Override public Object put(Object key, Object value) { return shown(map.put(own(key), value)); }
        @Override public Object remove(Object key) { return shown(map.remove(own(key))); }

        @Override
        public Set<Entry<Object, Object>> entrySet() {
            return new AbstractSet<>() {
                @Override public int size() { return map.size(); }

                @Override
                public Iterator<Entry<Object, Object>> iterator() {
                    return new Converting<>(map.entrySet().iterator(),
                            entry -> new SimpleImmutableEntry<>(adapt(entry.getKey(), keyType), shown(entry.getValue())));
                }
            };
        }
    }
}
